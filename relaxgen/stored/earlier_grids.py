"""Certificates for grids as releases before 0.3.0 modelled them: with no switches, and without DC lines."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.errors import InputError
from relaxgen.modelling.power.power_flow import PowerFlow
from relaxgen.modelling.power.tables import no_rows
from relaxgen.proof.certificate import Certificate
from relaxgen.proof.verdict import Verdict
from relaxgen.proof.verifier import verify


def verify_as_earlier(model: Model, certificate: Certificate, rejected: Verdict) -> Verdict:
    """The verdict on a rejected certificate, if it may be for the earlier model of this grid.

    Switches only change the variables, so a proof in the buses' voltages holds for the same grid.
    """
    flow = model.application
    if not isinstance(flow, PowerFlow) or flow.is_extended or flow.flow_limit != "power":
        return rejected
    has_dc_lines = len(flow.network.dcline) > 0
    if not (has_dc_lines or len(flow.switches.branches)) or not np.all(flow.network.impedances):
        return rejected
    case = replace(flow.case, dcline=no_rows("dcline"), dclinecost=no_rows("dclinecost"))
    with suppress(InputError):  # An impedance may be too small to divide by.
        if verdict := verify(PowerFlow(case, stated_impedance=0).model(), certificate):
            reason = "it is for this grid without its DC lines, which releases before 0.3.0 left out"
            return Verdict.of(certificate, reason) if has_dc_lines else verdict
    return rejected
