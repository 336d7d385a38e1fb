"""The answer of a sizing in words, and what should make its reader careful."""

from collections.abc import Iterator

from wattsweep.scoring.standing import SELF_USE, Range
from wattsweep.sizing.finance import capacity_shares
from wattsweep.sizing.records import CURRENT, Candidate, Sizing
from wattsweep_agents.interface.registry import CEILING
from wattsweep_envs.scenarios.investment import Investment

_A_YEAR_DAYS = 360
"""A meter's export of a year often lacks a few days."""
_END_OF_LIFE = 0.7
_HIGHEST_LIKELY = {"discount_rate": 0.2, "escalation": 0.1, "fade_per_year": 0.1}
_NAMED = 3


def verdict(sizing: Sizing) -> str:
    batteries, best = [one for one in sizing.candidates if one.capacity_kwh], sizing.best
    if best is None:
        sentences = _without_prices(sizing, batteries[0])
    elif best.capacity_kwh:
        sentences = _buy(sizing, best)
    else:
        sentences = _buy_none(sizing, batteries[0])
    if close := [sizing.title(one) for one in sizing.candidates if one.is_close]:
        more = [f"{len(close) - _NAMED} more"] if close[_NAMED:] else []
        *others, last = close[:_NAMED] + more
        named = f"{', '.join(others)} or {last}" if others else last
        sentences.append(f"The data cannot tell that choice apart from {named}.")
    if sizing.baseline_tariff != CURRENT:
        sentences.append(
            f"Switching to the {sizing.baseline_tariff} tariff saves "
            f"{_money(sizing, sizing.switching_gain_per_year)} a year without any battery, which "
            "is not counted as a battery's saving."
        )
    elif len(sizing.tariffs) > 1:
        sentences.append("Without a battery, the current tariff is the cheapest.")
    return " ".join(sentences)


def _buy(sizing: Sizing, best: Candidate) -> list[str]:
    payback = "" if best.payback_years is None else f", pays back in {best.payback_years:.1f} years"
    sentences = [
        f"The best buy is {sizing.title(best)}, at {_money(sizing, best.cost)}.",
        f"{_saves(sizing, best)}{payback}, and over {sizing.investment.years} years has a net "
        f"present value of {_money(sizing, best.npv, best.npv_interval)}.",
    ]
    if sizing.agent != SELF_USE:
        alone = _money(sizing, best.self_use_saving_per_year)
        sentences.append(f"In the inverter's own self-use mode it would save {alone} a year.")
    return sentences


def _buy_none(sizing: Sizing, nearest: Candidate) -> list[str]:
    return [
        f"No battery pays at these prices. The nearest is {sizing.title(nearest)}, at "
        f"{_money(sizing, nearest.cost)}.",
        f"{_saves(sizing, nearest)}, {_break_even(sizing, nearest)}.",
    ]


def _without_prices(sizing: Sizing, most: Candidate) -> list[str]:
    return [
        f"No prices are given, so nothing is ranked. The most is saved by {sizing.title(most)}.",
        f"{_saves(sizing, most)}, {_break_even(sizing, most)}.",
        "Add `investment` to the scenario, with your prices or quotes, to find the best buy.",
    ]


def _saves(sizing: Sizing, one: Candidate) -> str:
    run_by = "With perfect foresight" if sizing.agent == CEILING else f"Run by {sizing.agent},"
    saving = f"{_money(sizing, one.saving_per_year)} a year{_spread(one.saving_per_year_interval)}"
    return f"{run_by} it saves {saving}"


def _break_even(sizing: Sizing, one: Candidate) -> str:
    if (one.break_even_price or 0.0) < 1:
        return "and would not pay even as a gift"
    years = sizing.investment.years
    return (
        f"and over {years} years breaks even at a price of {_money(sizing, one.break_even_price)}"
    )


def _money(sizing: Sizing, amount: float | None, interval: Range | None = None) -> str:
    return f"{amount or 0.0:z,.0f} {sizing.currency}{_spread(interval)}"


def _spread(interval: Range | None) -> str:
    if interval is None or round(interval[0]) == round(interval[1]):
        return ""
    return " (95% interval {:z,.0f} to {:z,.0f})".format(*interval)


def warnings_of(sizing: Sizing, *, has_wear: bool) -> Iterator[str]:
    investment = sizing.investment
    yield from _at_the_edge(sizing)
    if sizing.days_of_data < _A_YEAR_DAYS:
        yield (
            f"the data has {sizing.days_of_data:.0f} days, which is less than a year, and every "
            "figure takes all seasons to be like them. Give a whole year before you buy."
        )
    if sizing.agent == CEILING:
        yield "optimal knows the future, so no real controller saves as much."
    for key, highest in _HIGHEST_LIKELY.items():
        if abs(rate := getattr(investment, key)) > highest:
            yield (
                f"investment.{key} = {rate:g} is {rate:.0%} a year. For {rate:g}%, write "
                f"{rate / 100:g}."
            )
    if (left := capacity_shares(investment)[-1]) < _END_OF_LIFE:
        yield (
            f"in year {investment.years} the battery has {left:.0%} of its capacity, and most are "
            f"retired at {_END_OF_LIFE:.0%}. Consider fewer investment.years."
        )
    if sizing.best and (unpriced := {c.battery: 0 for c in sizing.candidates if c.cost is None}):
        yield f"not ranked, for lack of a price: {', '.join(unpriced)}. Add investment.per_kwh."
    if has_wear:
        yield "battery.wear is left out here, because the purchase already pays for the battery."


def _at_the_edge(sizing: Sizing) -> Iterator[str]:
    if sizing.best is None or not (best := sizing.best).capacity_kwh:
        return
    priced = [one for one in sizing.candidates if one.capacity_kwh and one.cost is not None]
    as_large = [one for one in priced if one.capacity_kwh == best.capacity_kwh]
    for what, flag, own, tried in (
        ("capacity", "--kwh", best.capacity_kwh, {one.capacity_kwh for one in priced}),
        ("power", "--kw", best.power_kw, {one.power_kw for one in as_large}),
    ):
        if len(tried) > 1 and own in (min(tried), max(tried)):
            end, beyond = ("largest", "larger") if own == max(tried) else ("smallest", "smaller")
            yield (
                f"the best is at the edge: it has the {end} {what} that was tried, so a {beyond} "
                f"one may be better still. Try that with {flag}, or with another quote."
            )


def assumptions(investment: Investment) -> str:
    rates = (investment.discount_rate, investment.escalation, investment.fade_per_year)
    return (
        "Values are over {} years. Each year, money is discounted by {:.3g}%, prices rise by "
        "{:.3g}% and the capacity fades by {:.3g}%."
    ).format(investment.years, *(100 * rate for rate in rates))
