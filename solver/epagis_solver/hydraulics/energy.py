"""The energy that pumps use."""

from epagis_solver.codes import Status
from epagis_solver.curves import interpolate
from epagis_solver.hydraulics.pump import HEAD_FLOW_PER_HORSEPOWER
from epagis_solver.jit import Array, Record, kernel
from epagis_solver.records import TINY

_KILOWATTS_PER_HORSEPOWER = 0.7457


@kernel
def measure_power(options: Record, meters: Array, devices: Array, points: Array, head: Array, flows: Array) -> None:
    """Note each pump's power at the present solution, before rules and tank levels move on."""
    for meter in meters:
        pump = devices[meter.link]
        meter.kilowatts = meter.present_efficiency = 0.0
        if pump.status <= Status.CLOSED:
            continue
        flow, percent = abs(flows[pump.link]), meter.efficiency
        if meter.curve.count > 0 and pump.setting > 0.0:
            percent = interpolate(points[0], points[1], meter.curve, flow / pump.setting)
            percent = 100.0 - (100.0 - percent) * pump.setting**-0.1
        meter.present_efficiency = min(max(percent, 1.0), 100.0) / 100.0
        gain = abs(head[pump.end] - head[pump.start] + pump.lift)
        horsepower = options.specific_gravity * flow * gain / HEAD_FLOW_PER_HORSEPOWER
        meter.kilowatts = _KILOWATTS_PER_HORSEPOWER * horsepower / meter.present_efficiency


@kernel
def add_energy(state: Record, meters: Array, devices: Array, flows: Array, factor: Array, hours: float) -> None:
    total = 0.0
    for meter in meters:
        if meter.present_efficiency == 0.0:
            continue
        energy = meter.kilowatts * hours
        meter.hours += hours
        meter.efficiency_hours += meter.present_efficiency * hours
        meter.kilowatt_hours += energy
        meter.kilowatt_hours_per_flow += energy / max(abs(flows[devices[meter.link].link]), TINY)
        meter.peak_kilowatts = max(meter.peak_kilowatts, meter.kilowatts)
        meter.cost += energy * meter.price * factor[meter.pattern]
        total += meter.kilowatts
    state.peak_kilowatts = max(state.peak_kilowatts, total)
