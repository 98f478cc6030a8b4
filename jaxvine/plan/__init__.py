"""A review's data, choices and analyses, as one value and one file.

Read `keys` for what a plan may say, `contents` for the value, `storage` for its file, `running` for
its results, and `proposal` for the plan that suits a data file. `plan` joins them as `Plan`.
"""

from jaxvine.plan.contents import Analysis
from jaxvine.plan.plan import Plan

__all__ = ["Analysis", "Plan"]
