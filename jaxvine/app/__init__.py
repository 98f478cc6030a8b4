"""`jaxvine app`: an editor for a plan, with a live view of its document. It holds no statistics.

Read it in this order:

- `server` listens, `guard` decides who is heard, and `routes` answers.
- A `workspace` is one tab's review: its plans so far. `choices` makes the next plan from a click.
- `reading` is what the plan's file holds. `views` puts that, and the results, into `templates`.
- `calculations` asks for a plan's results as `jobs`, whose `tasks` a `worker` process does.
"""
