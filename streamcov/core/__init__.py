"""The types that stages share: blocks, verdicts, events, statuses and the stage protocol."""
