"""What is compared. Every other setting of the paper is a scenario's default."""

SCHEMES = {
    "sesd": "SESD for both (proposed)",
    "sesd_precoder": "SESD for the precoder only",
    "sesd_ris": "SESD for the RIS only",
    "no_sesd": "No SESD",
    "joint": "Joint search",
    "continuous": "Unquantized",
}
"""Each scheme's name in the figures."""
IN_THE_PAPER = ("sesd", "sesd_precoder", "sesd_ris", "no_sesd")
PROPOSED = "sesd"
POWERS_DBM = (10, 15, 20, 25, 30, 35, 40)
