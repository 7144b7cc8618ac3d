"""The Python side of a hook."""

from __future__ import annotations

import math

from rdchain.codegen.cache import MachineCode
from rdchain.codegen.layout import Struct
from rdchain.integrate.outcomes import Diagnostic
from rdchain.integrate.structs import HOOK


class Hook:
    """`code` has some of a hook's functions.

    A hook that is `dense` may interpolate in every step, and if it is `checked`, the error of that counts
    too.
    """

    longest_step = math.inf
    failure: Diagnostic | None = None

    def __init__(
        self, code: MachineCode, data: Struct, *, dense: bool = False, checked: bool = False
    ) -> None:
        self.code, self.data, self.dense, self.checked = code, data, dense, checked
        self.struct = Struct(HOOK, data=data, **code.addresses("start", "examine", "accept", "act"))

    def collect(self, t: float) -> None:
        """Take over what the compiled side has gathered. This follows every call of the driver."""
