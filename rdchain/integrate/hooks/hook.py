"""The Python side of a hook."""

from rdchain.codegen.cache import MachineCode
from rdchain.codegen.layout import Struct
from rdchain.integrate.structs import HOOK


class Hook:
    """`code` has some of a hook's functions. A hook that is `dense` may interpolate in every step."""

    def __init__(self, code: MachineCode, data: Struct, *, dense: bool = False) -> None:
        self.code, self.data, self.dense = code, data, dense
        self.struct = Struct(HOOK, data=data, **code.addresses("start", "examine", "accept"))

    def collect(self) -> None:
        """Take over what the compiled side has gathered. This follows every call of the driver."""
