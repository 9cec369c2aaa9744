"""A profile as text for the terminal."""

from typing import Any

from sparecast.core.text import paragraph, table

_LABELS = {"cheap": "gate + cheap route", "model": "real mix"}


def profile_text(profile: dict[str, Any]) -> str:
    energy, routes = profile["energy"], profile["routes"]
    parameters = ", ".join(f"{name} {count:,}" for name, count in profile["parameters"].items())
    memory = f", and the process then holds {profile['memory_mb']:.0f} MB" if profile["memory_mb"] else ""
    mix = ", ".join(f"{share:.1%} {route}" for route, share in profile["mix"].items())
    overview = (
        f"{profile['bundle']}: {profile['size_bytes'] / 1e3:,.0f} kB, loads in {profile['load_ms']:.0f} ms{memory}. "
        f"Parameters: {parameters}. Timed on {profile['calls']}, where the real mix is {mix}."
    )
    parts = [paragraph(f"{overview} The engine is {profile['engine']['name']}, as {profile['engine']['reason']}.")]
    for title, batch in (("one a call", False), (f"{routes['linear']['batch']['rows']:,} a call", True)):
        rows: list[tuple[str, ...]] = [(title, "p50 us", "p99 us", "forecasts/s", "CPU us", f"uJ, {energy['kind']}")]
        rows += [
            (_LABELS.get(name, name), *_figures(route_costs["batch"] if batch else route_costs))
            for name, route_costs in routes.items()
            if route_costs["batch"] or not batch
        ]
        parts.append(table(rows))
    if "carried" in routes:
        parts.append(
            paragraph(
                f"The deep route's batch has {routes['deep']['batch']['rows']} rows. The mix is worked out from the "
                "routes: one a call is a stream, which carries deep forecasts, and a batch is stateless."
            )
        )
    why = f", as no sensor could be used: {energy['reason']}" if energy["reason"] else ""
    parts.append(
        paragraph(f"All figures are for one forecast. Energy is {energy['kind']} from {energy['source']}{why}.")
    )
    if (saving := profile["saving"]) and profile["mix"] != {"carried": 0, "deep": 1}:
        parts.append(paragraph(" ".join(_verdict(size, saved, energy["kind"]) for size, saved in saving.items())))
    return "\n\n".join(parts)


def _figures(costs: dict[str, Any]) -> tuple[str, ...]:
    spread = "" if costs["energy_spread_uj"] is None else f" +- {costs['energy_spread_uj']:.2f}"
    times = (f"{costs[key]:.2f}" for key in ("p50_us", "p99_us"))
    return (*times, f"{costs['per_second']:,.0f}", f"{costs['cpu_us']:.2f}", f"{costs['energy_uj']:.2f}{spread}")


def _verdict(size: str, saving: dict[str, float], kind: str) -> str:
    where = "One at a time" if size == "single" else "In batches"
    time, energy = saving["time"], saving["energy"]
    if time <= 0:
        return f"{where}, the gate costs more than it saves: the mix takes {-time:.0%} longer than the network alone."
    return f"{where}, the mix saves {time:.0%} of the time and {energy:.0%} of the {kind} energy of the network alone."
