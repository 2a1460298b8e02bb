"""`mdstream profiles`."""

from typing import Annotated

from typer import Argument

from mdstream.cli.groups import option
from mdstream.link.profile import built_in_profiles, load_link


def command(
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME|FILE]...", help="Only these.", show_default=False)
    ] = None,
    device: Annotated[
        str, option("NAME", "The device for the tc commands. Default: eth0.")
    ] = "eth0",
) -> None:
    """List the link profiles, each with the tc command that matches it, where there is one."""
    for profile in [load_link(name) for name in names or built_in_profiles()]:
        print(f"{profile.name} ({profile.figures} figures)")
        if profile.description:
            print(f"    {profile.description}")
        if tc_command := profile.tc_command(device):
            print(f"    {tc_command}")
