"""The codes in the engine's rows. They are stored in the rows' integer fields."""

from enum import EnumType, IntEnum


class CodeType(EnumType):
    """Marks the enums whose members a kernel sees as plain integers."""


class Code(IntEnum, metaclass=CodeType):
    """A whole number with a name."""


class LinkKind(Code):
    """EPANET's codes: pipes, then pumps, then valves."""

    CHECK_VALVE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


class Status(Code):
    """EPANET's codes. A link is shut when its status is at most CLOSED."""

    HEAD_TOO_HIGH = 0  # a pump that cannot deliver
    HELD_CLOSED = 1  # by a full or empty tank
    CLOSED = 2
    OPEN = 3
    ACTIVE = 4
    FLOW_TOO_HIGH = 5
    FLOW_NOT_MET = 6
    PRESSURE_NOT_MET = 7


class Formula(Code):
    HAZEN_WILLIAMS = 0
    DARCY_WEISBACH = 1
    CHEZY_MANNING = 2


class PumpLaw(Code):
    POWER_FUNCTION = 0
    SEGMENTS = 1
    CONSTANT_POWER = 2


class OutletKind(Code):
    EMITTER = 0
    PRESSURE_DEMAND = 1
    LEAK = 2


class RegulatorKind(Code):
    HOLDS_PRESSURE = 0  # a pump or a PRV, at any node
    HOLDS_FLOW = 1  # a pump
    FOLLOWS_FLOW = 2  # a PRV whose setting is on a curve
    TIMED_VALVE = 3
    FLOAT_VALVE = 4
    TOP_INLET = 5


class Condition(Code):
    """When a simple control acts."""

    BELOW = 0
    ABOVE = 1
    AT_TIME = 2
    AT_CLOCKTIME = 3


class Relation(Code):
    EQUAL = 0
    UNEQUAL = 1
    LESS = 2
    AT_MOST = 3
    MORE = 4
    AT_LEAST = 5


class Variable(Code):
    """What a rule's premise looks at: a node, then a link, then the system."""

    DEMAND = 0
    HEAD = 1
    LEVEL = 2
    FILL_TIME = 3
    DRAIN_TIME = 4
    FLOW = 5
    STATUS = 6
    SETTING = 7
    SYSTEM_DEMAND = 8
    TIME = 9
    CLOCKTIME = 10


class Outcome(Code):
    """Where a hydraulic run stands."""

    RUNNING = 0
    FINISHED = 1
    UNBALANCED = 2
    SINGULAR = 3
    DIVERGED = 4


class EventKind(Code):
    LINK_CHANGED = 0
    TANK_CHANGED = 1
    TRIAL_MADE = 2


class TankState(Code):
    STILL = 0
    FILLING = 1
    EMPTYING = 2
    OVERFLOWING = 3


class EndedBy(Code):
    """What ended a hydraulic step. Each but the first comes with an index, which says which one it was."""

    TIMES = 0  # a time step, or a control at a stated time
    TANK_FULL = 1  # these two have the row among the tanks
    TANK_EMPTY = 2
    CONTROL = 3  # its number
    RULE = 4  # the row of its action
    FLOAT_VALVE = 5  # the row among the regulators


class Analysis(Code):
    """What a quality run follows."""

    CHEMICAL = 0
    AGE = 1
    TRACE = 2


class SourceKind(Code):
    CONCENTRATION = 0
    MASS = 1
    FLOW_PACED = 2
    SETPOINT = 3


class Mixing(Code):
    MIXED = 0
    TWO_ZONES = 1
    FIRST_IN_FIRST_OUT = 2
    LAST_IN_FIRST_OUT = 3


class NodeKind(Code):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2
