"""`notify`: tells people of pages, or with no paging of incidents and silences.

`notifier` makes notifications of events, `delivery` gets them past refusals, and each kind of
`receiver` has a file.
"""
