"""Finds discretizations through their entry points."""

from importlib.metadata import entry_points

from firecontact._plugins.discretization import Discretization
from firecontact._runtime.errors import InputError, suggest

GROUP = "firecontact.discretizations"


def names() -> list[str]:
    """Return the registered names. No plugin is imported."""
    return sorted({point.name for point in entry_points(group=GROUP)})


def load(name: object) -> tuple[str, type[Discretization]]:
    """Import one plugin, and return its registered name and its class."""
    wanted = str(name).strip().lower()
    points = {point.value: point for point in entry_points(group=GROUP) if point.name.lower() == wanted}
    if not points:
        raise InputError(f"solver.discretization: no plugin is named {name!r}. {suggest(name, names())}")
    if len(points) > 1:
        raise InputError(f"solver.discretization: {' and '.join(sorted(points))} both claim {name!r}. Uninstall one.")
    (point,) = points.values()
    origin = f"solver.discretization: the plugin '{point.name}' ({point.value})"
    try:
        plugin = point.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{origin} failed to load: {type(error).__name__}: {error}") from error
    if not (isinstance(plugin, type) and issubclass(plugin, Discretization)):
        raise InputError(f"{origin} is not a subclass of firecontact.plugin.Discretization")
    if plugin.__abstractmethods__:
        raise InputError(f"{origin} does not define {', '.join(sorted(plugin.__abstractmethods__))}")
    return point.name, plugin


def load_all() -> dict[str, type[Discretization] | InputError]:
    """Import every plugin. A broken one stands as its error."""
    found: dict[str, type[Discretization] | InputError] = {}
    for name in names():
        try:
            found[name] = load(name)[1]
        except InputError as error:
            found[name] = error
    return found


def owners(key: str) -> list[str]:
    """Return the names of the plugins that declare `key`."""
    return [name for name, plugin in load_all().items() if isinstance(plugin, type) and key in plugin.options]
