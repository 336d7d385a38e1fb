"""A study: one timer for three sites at two battery sizes, judged on a site that it never saw."""

import wattsweep


def site(name: str, profile: str, group: str) -> dict[str, object]:
    """The demo household's battery and tariff, beside another standard load profile."""
    return {
        "preset": "demo-installed",
        "name": name,
        "group": group,
        "series": {"load": {"profile": profile}},
        "end": "2023-04-30",
    }


result = wattsweep.run(
    {
        "name": "study",
        "scenarios": [
            site("home", "h0", "tuning"),
            site("office", "g1", "tuning"),
            site("dairy", "l1", "reporting"),
        ],
        "vary": {"battery.capacity_kwh": [5, 10]},
        "search": "shared",
        "agents": {"timer": {"trials": 6}},
    }
)

table = result.to_frame()
print(table.pivot(index="scenario", columns="agent", values="saving_share").round(2))
print(result.study.verdict)

wattsweep.export(result, "dairy-timer", agent="timer", scenario="dairy.capacity_kwh-10")
