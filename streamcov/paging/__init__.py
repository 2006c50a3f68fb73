"""From incidents to pages: the few messages that a person is told.

`paging.py` joins the parts. `clock` and `signals` turn verdicts into times and changes, and `pager`
decides on those, by the `budget`. `pages` keeps the open ones, and `messages` words them.
"""
