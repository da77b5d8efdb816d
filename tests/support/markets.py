"""Seeded markets, and a clearing by trying everything that shares no code with the product's."""

import random
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from itertools import groupby, product

from tests.support.commands import write_tables

FIRST = datetime(2026, 9, 15, 8, tzinfo=UTC)


def at(hour):
    return f"{FIRST + timedelta(hours=hour):%Y-%m-%dT%H:%M:%SZ}"


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@dataclass(frozen=True)
class Block:
    hour: int
    unit: str
    number: int
    group: str
    size: int
    price: int
    term: int = 0
    mode: int = 1
    indivisible: bool = False


@dataclass
class Thermal:
    powers: list  # By mode. 15 % of each is a whole number.
    starts: list  # Cold, then each turbine's.
    hot: int
    terms: dict
    schedule: dict


@dataclass
class Market:
    """One zone, in whole Mvar."""

    required: list
    priority: list
    blocks: list
    thermal: dict = field(default_factory=dict)
    limits: dict = field(default_factory=dict)
    incomes: dict = field(default_factory=dict)
    least_hours: int = 1

    def write(self, folder):
        offers = (
            (
                at(b.hour),
                "Z",
                "gen",
                b.unit,
                b.group,
                b.number,
                b.size,
                b.price,
                b.term,
                b.mode,
                b.indivisible,
                *self.incomes.get(b.unit, ("", "")),
            )
            for b in self.blocks
        )
        units = self.thermal.items()
        return write_tables(
            folder,
            requirements=lines(
                "hour,zone,direction,mvar,priority_mvar",
                ((at(h), "Z", "gen", *pair) for h, pair in enumerate(zip(self.required, self.priority, strict=True))),
            ),
            offers=lines(
                "hour,zone,direction,unit,group,block,mvar,price_eur_mvar,block_eur,mode,indivisible,min_income_eur,min_income_eur_mvar",
                offers,
            ),
            thermal_units=lines(
                "unit,mode,p_max_mw,p_min_mw,start_eur,hot_start_eur",
                (
                    (name, n + 1, power, 5, unit.starts[n], "" if n else unit.hot)
                    for name, unit in units
                    for n, power in enumerate(unit.powers)
                ),
            ),
            thermal_terms=lines(
                "hour,unit,mode,term_eur",
                ((at(h), name, mode, term) for name, unit in units for (h, mode), term in unit.terms.items()),
            ),
            schedules=lines(
                "hour,unit,mode", ((at(h), name, mode) for name, unit in units for h, mode in unit.schedule.items())
            ),
            reactive_limits=lines(
                "hour,unit,direction,mvar", ((at(h), name, "gen", limit) for (h, name), limit in self.limits.items())
            ),
        )


def small_market(seed):
    pick, hours = random.Random(seed), range(4)
    groups, blocks, thermal = {unit: pick.choice("AB") for unit in ("S1", "S2", "H", "T", "C")}, [], {}
    for name, modes in (("T", 1), ("C", 2)):
        cold = pick.randint(0, 40)
        thermal[name] = Thermal(
            [20, 40][:modes],
            [cold, pick.randint(0, 15)][:modes],
            pick.randint(0, cold),
            {(h, mode): pick.randint(0, 6) * mode for h in hours for mode in range(1, modes + 1)},
            {h: pick.randint(1, modes) for h in range(-6, 6) if pick.random() < 0.15},
        )
    for hour, (unit, count) in product(hours, (("S1", 2), ("S2", 1), ("H", 1), ("T", 1), ("C", 2))):
        for number in range(1, count + 1) if pick.random() < 0.85 else ():
            term, mode = pick.randint(0, 12) * (unit == "H"), number if unit == "C" else 1
            price = pick.randint(0, 6 if unit in thermal else 25)
            blocks.append(Block(hour, unit, number, groups[unit], pick.randint(1, 2), price, term, mode))
    required = [pick.choice([0, 2, 4, 6, 9, 14, 25]) for _ in hours]
    required[pick.randrange(4)] += 3
    limits = {(pick.randrange(4), pick.choice(list(groups))): pick.randint(0, 2) for _ in range(2)}
    return Market(
        required, [pick.randint(0, size) for size in required], blocks, thermal, limits, {}, pick.randint(1, 3)
    )


def hour_outcome(market, hour, blocks, sizes):
    """P.O. 7.4 §7.5 for one hour: the modes that it needs; and what is uncovered, group A's shortfall and the cost."""
    taken = [(block, size) for block, size in zip(blocks, sizes, strict=True) if size]
    if any(
        sum(size for b, size in taken if b.unit == unit) > limit
        for (h, unit), limit in market.limits.items()
        if h == hour
    ):
        return None
    given = [(block.group, size) for block, size in taken]
    cost, modes = sum(block.price * size + block.term for block, size in taken), []
    for name, unit in market.thermal.items():
        scheduled = unit.schedule.get(hour, 0)
        modes.append(mode := max([scheduled, *(block.mode for block, _ in taken if block.unit == name)]))
        if mode > scheduled:
            cost += unit.terms[hour, mode]
        if mode > scheduled and market.required[hour]:
            surfaced = Fraction(15, 100) * (unit.powers[mode - 1] - (unit.powers[scheduled - 1] if scheduled else 0))
            given.append((next(block.group for block in blocks if block.unit == name), surfaced))
            cost += 2 * surfaced
    short = (
        market.required[hour] - sum(size for _, size in given),
        market.priority[hour] - sum(size for group, size in given if group == "A"),
    )
    return tuple(modes), (max(0, short[0]), max(0, short[1]), cost)


def start_costs(market, unit, modes):
    """Of a unit's modes hour by hour. Nothing if a start is for too few hours."""
    cost, running = 0, unit.schedule | dict(enumerate(modes))
    for level in range(1, len(unit.powers) + 1):
        for on, run in groupby(range(-7, 7), lambda hour, level=level: running.get(hour, 0) >= level):
            hours = list(run)
            if on and all(unit.schedule.get(hour, 0) < level for hour in hours):
                if len(hours) < market.least_hours:
                    return None
                hot = level == 1 and any(running.get(hours[0] - back) for back in range(1, 6))
                cost += unit.hot if hot else unit.starts[level - 1]
    return cost


def day_outcome(market, hourly):
    starts = [
        start_costs(market, unit, [modes[n] for modes, _ in hourly]) for n, unit in enumerate(market.thermal.values())
    ]
    if None in starts:
        return None
    uncovered, short, cost = map(sum, zip(*(score for _, score in hourly), strict=True))
    return uncovered, short, cost + sum(starts)


def best_by_trying(market):
    options = []
    for hour in range(len(market.required)):
        blocks, best = [block for block in market.blocks if block.hour == hour], {}
        for sizes in product(*(range(block.size + 1) for block in blocks)):
            if found := hour_outcome(market, hour, blocks, sizes):
                best[found[0]] = min(found[1], best.get(found[0], found[1]))
        options.append(best.items())
    return min(score for hourly in product(*options) if (score := day_outcome(market, hourly)))


def small_sandbox_market(seed):
    pick, blocks = random.Random(seed), []
    groups = {unit: pick.choice("ABC") for unit in "PQRS"}
    for hour, unit in product(range(2), groups):
        whole = unit in "RS" or pick.random() < 0.3
        blocks.append(
            Block(
                hour, unit, 1, groups[unit], pick.randint(2, 11 if whole else 4), pick.randint(1, 9), indivisible=whole
            )
        )
    required = [pick.randint(8, 14) for _ in range(2)]
    incomes = {pick.choice("PQRS"): (pick.randint(5, 50), pick.randint(0, 3))}
    return Market(required, [pick.choice([0, size // 2, size]) for size in required], blocks, incomes=incomes)


def sandbox_outcome(market, sizes):
    """Sandbox §2.4: the shortfall beyond the tolerance, A's, A and B's, the whole shortfall, and the cost."""
    taken = [(block, size) for block, size in zip(market.blocks, sizes, strict=True) if size]
    for unit, (fixed, variable) in market.incomes.items():
        own = [(block, size) for block, size in taken if block.unit == unit]
        if own and sum((block.price - variable) * size for block, size in own) < fixed:
            return None
    score = [0, 0, 0, 0]
    for hour, (required, priority) in enumerate(zip(market.required, market.priority, strict=True)):
        a, ab, abc = (
            sum(size for b, size in taken if b.hour == hour and b.group in groups) for groups in ("A", "AB", "ABC")
        )
        if abc * 10 > required * 11:
            return None
        for place, short in enumerate((-(-required * 9 // 10) - abc, priority - a, priority - ab, required - abc)):
            score[place] += max(0, short)
    return *score, sum(block.price * size for block, size in taken)


def best_sandbox_by_trying(market):
    choices = ((0, block.size) if block.indivisible else range(block.size + 1) for block in market.blocks)
    return min(score for sizes in product(*choices) if (score := sandbox_outcome(market, sizes)))


def national_day(folder, seed=1, zones=20, units=50, thermal_units=4, night=(1.1, 1.5)):
    """In each zone, half of the thermal units have two modes, and a fifth of all units are hydro.

    At `night` a zone needs that many times what its plain units offer, so that some thermal ones must start.
    """
    pick, hours = random.Random(seed), range(-10, 14)
    required, offers, thermal, terms, schedules, limits = [], [], [], [], [], []
    for zone in (f"Z{number:02}" for number in range(zones)):
        direction, plain = pick.choice(["gen", "abs"]), 0
        for number in range(units):
            name, group, count = f"{zone}-{number:02}", pick.choice("AAB"), pick.randint(1, 10)
            kind = (
                "hydro" if number % 5 == 1 else "thermal" if number % 5 == 0 and number < 5 * thermal_units else "plain"
            )
            modes, base = 1 + (number % 10 == 0 and count > 1), pick.uniform(1, 12)
            sizes = [pick.randint(10, 90) / 10 for _ in range(count)]
            plain += sum(sizes) * (kind == "plain")
            if kind == "thermal":
                power, cold, first = pick.randint(200, 420), pick.randint(8_000, 30_000), pick.randint(-14, 30)
                thermal += [(name, 1, power, 100, cold, cold // 2), (name, 2, 2 * power, 100, cold // 3, "")][:modes]
                terms += [
                    (at(h), name, mode, mode * pick.randint(1_500, 4_000))
                    for h in hours
                    for mode in range(1, modes + 1)
                ]
                schedules += [(at(h), name, 1) for h in range(first, first + 6)]
            limits += [(at(h), name, direction, 10) for h in hours if number == 7]
            for h, block in product(hours, range(count)):
                price, term = (
                    round(base * (1 + block / 5) * pick.uniform(0.9, 1.1), 2),
                    pick.randint(5, 80) * (kind == "hydro"),
                )
                offers.append(
                    (
                        at(h),
                        zone,
                        direction,
                        name,
                        group,
                        block + 1,
                        sizes[block],
                        price,
                        term,
                        1 + (modes > 1 and block >= count / 2),
                    )
                )
        shares = (pick.uniform(*night) if h < -3 or h > 11 else pick.uniform(0.3, 1.2) for h in hours)
        required += [
            (at(h), zone, direction, round(plain * share), round(plain * share / 3))
            for h, share in zip(hours, shares, strict=True)
        ]
    return write_tables(
        folder,
        requirements=lines("hour,zone,direction,mvar,priority_mvar", required),
        offers=lines("hour,zone,direction,unit,group,block,mvar,price_eur_mvar,block_eur,mode", offers),
        thermal_units=lines("unit,mode,p_max_mw,p_min_mw,start_eur,hot_start_eur", thermal),
        thermal_terms=lines("hour,unit,mode,term_eur", terms),
        schedules=lines("hour,unit,mode", schedules),
        reactive_limits=lines("hour,unit,direction,mvar", limits),
    )
