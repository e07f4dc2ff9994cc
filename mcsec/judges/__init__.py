"""The table of judges, which the study key `judged` chooses from.

A new judge is a file here and an entry below. Studies are checked without importing JAX, so an
entry only names the class, which is a `steps.interfaces.Judge`.
"""

JUDGES = {
    "worst": "mcsec.judges.worst_case:WorstCase",
    "actual": "mcsec.judges.actual:Actual",
}
