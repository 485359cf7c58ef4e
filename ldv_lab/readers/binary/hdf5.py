"""HDF5 files, NetCDF-4 among them, through h5py.

Every dataset in every group becomes a variable, and is read only as far as it is used. Nothing is
ever read from another file: a link to one is left out, and a dataset that draws on one is refused.
A soft link adds no variable, but another name by which the user can choose one.
"""

import posixpath
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ldv_lab.readers.binary.netcdf import coordinates_last
from ldv_lab.readers.binary.packing import unpacked
from ldv_lab.readers.binary.variables import Group, Variable, as_text, of_attributes
from ldv_lab.readers.table import Log, printable

LINKS = {"DIMENSION_LIST", "REFERENCE_LIST", "MATLAB_fields"}  # attributes that hold no value
SIGNATURE = b"\x89HDF\r\n\x1a\n"


def has_user_block(path: Path) -> bool:
    """Whether an HDF5 file starts after a header of its user's, of 512 bytes times a power of 2."""
    with path.open("rb") as stream:
        offset = 512
        while offset < path.stat().st_size:
            stream.seek(offset)
            if stream.read(len(SIGNATURE)) == SIGNATURE:
                return True
            offset *= 2
    return False


def open_file(path: Path) -> Any:
    """The file, for reading. It is opened without a lock, which a logger may be holding.

    If this process has it open already, HDF5 demands the way of locking that was chosen then. It
    does not tell which one that was.
    """
    import h5py

    for locking in (False, True, "best-effort"):
        try:
            return h5py.File(path, locking=locking)
        except OSError as error:
            if "flag values don't match" not in str(error):
                raise
    return h5py.File(path)


def _attributes(node: Any) -> dict[str, Any]:
    """The attributes of a group or a dataset, as far as they can be read."""
    found = {}
    for name in sorted(set(node.attrs) - LINKS):
        with suppress(OSError, TypeError):  # a type that numpy lacks
            found[name] = node.attrs[name]
    return found


def members(group: Any, log: Log) -> Iterator[tuple[str, Any]]:
    """What a group holds itself, without its links."""
    import h5py

    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.HardLink):
            yield name, group[name]
        elif isinstance(link, h5py.ExternalLink):
            log.warn(f"{printable(name)} is a link to another file, and is left out")


def _is_whole(node: Any) -> bool:
    """Whether this file holds all the dataset's values. HDF5 gives zeros for any that it lacks."""
    if not node.is_virtual:
        return not node.external
    covered = 0
    for part in node.virtual_sources():
        source = node.file.get(part.dset_name) if part.file_name == "." else None
        if source is None or getattr(source, "is_virtual", True) or source.external:
            return False
        covered += min(part.vspace.get_select_npoints(), source.size)
    return covered >= node.size


def _dimension_name(node: Any, dimension: Any) -> str:
    """The path of the scale, such as "run.time", that labels this dimension; empty if none does."""
    scales = [node] if node.is_scale else dimension.values()
    return scales[0].name.removeprefix("/").replace("/", ".") if scales else ""


def _dataset(group: Group, name: str, node: Any, is_netcdf: bool) -> Iterator[Variable]:
    """A dataset as a variable, or as one for each field if it is a table of records."""
    attrs = _attributes(node)
    if node.shape is None or "but not a netCDF variable" in as_text(attrs.get("NAME", "")):
        return
    if not _is_whole(node):
        blank = np.broadcast_to(np.nan, node.shape)
        refusal = "is virtual, and lacks parts or has them in other files"
        yield Variable.of_array(group, name, blank, attrs=attrs, refusal=refusal)
    elif node.dtype.names:
        for part in node.dtype.names:
            read = node.fields(part).__getitem__
            yield Variable((*group, name), part, node.shape, node.dtype[part], read)
        yield from of_attributes((*group, name), attrs)
    else:
        dimensions = tuple(_dimension_name(node, dimension) for dimension in node.dims)
        found = Variable.of_array(group, name, node, attrs=attrs, dimensions=dimensions)
        yield unpacked(found, is_netcdf)


def _walk(
    node: Any, group: Group, seen: set, soft_links: dict[str, str], log: Log
) -> Iterator[Variable]:
    """The variables in and below this group. `seen` guards against a group that holds itself.

    The path of each soft link is added to `soft_links`, with the path that it points to.
    """
    import h5py

    seen.add(node.id)
    here = posixpath.join("/", *group)
    for name in node:
        if isinstance(link := node.get(name, getlink=True), h5py.SoftLink):
            target = posixpath.normpath(posixpath.join(here, link.path))
            soft_links[posixpath.join(here, name)] = target
    yield from of_attributes(group, _attributes(node))
    for name, member in members(node, log):
        if isinstance(member, h5py.Dataset):
            yield from _dataset(group, name, member, is_netcdf="_NCProperties" in node.file.attrs)
        elif isinstance(member, h5py.Group) and member.id not in seen:
            yield from _walk(member, (*group, name), seen, soft_links, log)


def _aliases(variable: Variable, soft_links: dict[str, str]) -> list[Group]:
    """The other paths to a variable, by links to it or to a group around it, each used once.

    Only the paths are compared. To follow a link could lead into another file.
    """
    paths = [posixpath.join("/", *variable.group, variable.name)]
    unused = dict(soft_links)
    for path in paths:  # the list grows, as a link may lead to a link
        for link, target in list(unused.items()):
            if path == target or path.startswith(f"{target}/"):
                paths.append(link + path.removeprefix(target))
                del unused[link]
    return [tuple(path.split("/")[1:]) for path in paths[1:]]


def read_hdf5(path: Path, files: ExitStack, log: Log) -> list[Variable]:
    """All datasets, and the attributes of all groups."""
    file = files.enter_context(open_file(path))
    soft_links: dict[str, str] = {}
    variables = list(_walk(file, group=(), seen=set(), soft_links=soft_links, log=log))
    for variable in variables:
        variable.aliases = _aliases(variable, soft_links)
    return coordinates_last(variables)
