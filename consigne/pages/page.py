"""Rendering a template. All that it is given is escaped."""

import jinja2
from plotly.offline import get_plotlyjs


def render(template: str, **context: object) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("consigne.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = lambda value, decimals=2: (
        "" if value is None else f"{value:z,.{decimals}f}"
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template(template).render(plotly=get_plotlyjs(), **context)
    return page.encode(errors="replace")
