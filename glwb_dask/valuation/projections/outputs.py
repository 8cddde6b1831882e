"""What a projection stores. This module is light to import."""

from glwb_dask.valuation.outputs import Output

_BY_DATE = ("path", "month")
DEFLATOR, READINGS_OUTSIDE = "deflator", "readings_outside"
PROJECTED = {
    "projected_liability": Output("Liability", "currency", _BY_DATE, adds_up=True),
    "projected_delta": Output("Change in the liability for a 1% rise in the fund", "currency", _BY_DATE, adds_up=True),
    "projected_accounts": Output("Accounts", "currency", _BY_DATE, adds_up=True),
    "projected_in_force": Output("Policies in force", "policies", _BY_DATE, adds_up=True),
    "projected_legs": Output("The insurer's legs so far, deflated", "currency", (*_BY_DATE, "leg"), adds_up=True),
    DEFLATOR: Output("Deflator", "1", _BY_DATE),
    "hedge_gains": Output("Hedge gains so far, deflated", "currency", _BY_DATE, adds_up=True),
    READINGS_OUTSIDE: Output("Readings beyond the solved rates", "1", adds_up=True),
}
PROJECTED_DIMENSIONS = {"path": Output("Path", "1"), "month": Output("Months from today", "1")}
