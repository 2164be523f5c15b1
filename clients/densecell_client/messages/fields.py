"""Value types, ranges and size limits that the documents share."""

from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from densecell_client.messages.arrays import FromPython, plain, unordered, vector, with_floor

FORMAT_VERSION = 1

ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
MAX_SUBCHANNELS = 512
MAX_CELLS = 20_000
MAX_NEIGHBORS = 512
OWN_SPECTRA = 4  # gain, self-interference, macro gain and background: what a report holds beside its neighbours
MAX_NETWORK_VALUES = 32_000_000  # the sum over cells of (neighbours + groups + OWN_SPECTRA) x subchannels
MIN_GAIN_DB = -250
MAX_USERS = 1_000_000  # in a report; the agent itself schedules far fewer
MAX_USER_GROUPS = 16
MAX_GROUP_NEIGHBORS = 8
MAX_RATE_BPS = 1e15
MAX_TROUBLE_CHARACTERS = 400
MAX_CORRECTION_DB = 20  # how far the macro's reports can cut the grants before the macro is heard to follow
MAX_TOTAL_CORRECTION_DB = 200
MAX_GRANT = 2**52  # leaves room to count on in a double, which is all that JavaScript and Lua have


class Request(BaseModel):
    """What people and agents send: nothing is coerced and nothing unknown passes."""

    # A NaN among a what-if's changes must stay one until it is refused: by default it is written as null, "no limit".
    model_config = ConfigDict(
        strict=True, extra="forbid", allow_inf_nan=False, ser_json_inf_nan="constants", frozen=True
    )


class Reply(BaseModel):
    """What the controller sends. Unknown fields are skipped, so that an old client can read a new controller."""

    model_config = ConfigDict(extra="ignore", frozen=True)


def optional(description: str) -> Any:
    """A field that is left out of the document while it is None."""
    return Field(None, exclude_if=lambda value: value is None, description=description)


def _refuse_linear_power(spectrum_dbm: float | list[float | None] | None) -> float | list[float | None] | None:
    # 1e-10 is in range as dBm, but whoever wrote it meant milliwatts: taken as dBm it is 100 dB too generous.
    for value in spectrum_dbm if isinstance(spectrum_dbm, list) else [spectrum_dbm]:
        if value is not None and 0 < value < 1e-3:
            raise ValueError(f"{value:g} looks like a linear power; give dBm, which is 10*log10(milliwatts)")
    return spectrum_dbm


def one_line(text: object) -> str:
    """Text from another machine or a driver cannot forge log lines or steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def _drop_point_zero(value: object) -> object:
    value = value if isinstance(value, int | float | list | dict) else plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


MAY_END_IN_POINT_ZERO = BeforeValidator(_drop_point_zero)  # MATLAB and pandas write 48 as 48.0
_T = TypeVar("_T")
_PerSubchannel = Annotated[list[_T], Field(min_length=1, max_length=MAX_SUBCHANNELS, fail_fast=True)]
_GainDb = Annotated[float, Field(ge=MIN_GAIN_DB, le=0)]
_LimitDbm = Annotated[float, Field(ge=-200, le=70)]
_BackgroundDbm = Annotated[float, Field(ge=-250, le=30)]
_CorrectionDb = Annotated[float, Field(ge=0, le=MAX_CORRECTION_DB)]
_ExtraCorrectionDb = Annotated[float, Field(ge=0, le=MAX_TOTAL_CORRECTION_DB - MAX_CORRECTION_DB)]
_ListFirst = Field(union_mode="left_to_right")
_Vector, _Floored = FromPython(vector), FromPython(with_floor(float(MIN_GAIN_DB)))
ANY_VALUE, ANY_ORDER = FromPython(plain), FromPython(unordered)

Flag = Annotated[bool, ANY_VALUE]
Id = Annotated[str, Field(pattern=ID_PATTERN)]
TroubleText = Annotated[str, Field(min_length=1, max_length=MAX_TROUBLE_CHARACTERS), AfterValidator(one_line)]
BudgetDbm = Annotated[float, Field(ge=-100, le=70)]
RateBps = Annotated[float, Field(ge=0, le=MAX_RATE_BPS)]
PositionM = Annotated[float, Field(ge=-1e8, le=1e8)]
GainDb = Annotated[_GainDb, _Floored]
BackgroundDbm = Annotated[_BackgroundDbm, AfterValidator(_refuse_linear_power), _Floored]
GainSpectrumDb = Annotated[_PerSubchannel[_GainDb] | _GainDb, _ListFirst, _Floored]
LimitSpectrumDbm = Annotated[
    _PerSubchannel[_LimitDbm | None] | _LimitDbm | None, _ListFirst, AfterValidator(_refuse_linear_power), _Vector
]
BackgroundSpectrumDbm = Annotated[
    _PerSubchannel[_BackgroundDbm] | _BackgroundDbm | None, _ListFirst, AfterValidator(_refuse_linear_power), _Floored
]
HeardSpectrumDbm = Annotated[
    _PerSubchannel[_BackgroundDbm] | _BackgroundDbm, _ListFirst, AfterValidator(_refuse_linear_power), _Floored
]
CorrectionSpectrumDb = Annotated[_PerSubchannel[_CorrectionDb] | _CorrectionDb, _ListFirst, _Vector]
ExtraCorrectionSpectrumDb = Annotated[_PerSubchannel[_ExtraCorrectionDb] | _ExtraCorrectionDb, _ListFirst, _Vector]
AppliedPowersDbm = _PerSubchannel[Annotated[float, Field(ge=-400, le=70)] | None]
PowersDbm = list[float | None]
