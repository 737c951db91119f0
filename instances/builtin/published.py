"""The published benchmark files: where they come from, and where they are kept."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from instances.errors import InputError

ORIGIN = "https://raw.githubusercontent.com/"
_OR_LIBRARY = "andreas-ernst/Mathprog-ORlib/7e9b6203f81af145774dc4ef467c6bce7bc03a03/data"
_ZETINA = "czet88/Benders_4_Quadratic_Facility_Location/b9f1feb185b202fd870152468915ff3f7eecf251"


class PublishedFile(NamedTuple):
    path: str  # under the data folder, whose first part is the network's name
    address: str  # under ORIGIN
    member: str | None  # inside the archive at that address
    sha256: str  # of the file as it is kept


_AP_COLUMN_FILES = {
    "FcostL.10": "a23c2df81ebc6f2b790813814c944c64723ee8feb4180fb007cf5b7b1cfcbbaa",
    "FcostL.20": "d9c0b2fdbfc7b9b1f0b4c90b4b250c6b9c042517c4c36c93aa4d7cd3eed9aee9",
    "FcostL.25": "0a030e2c9316b316616516d8dd1ca35eab69c66f4dfc3ed567d6f4b9deffc8cf",
    "FcostL.40": "1a9590f0331bf3ed8b64df5c05a79e1b222db171f898b89a20a8820e080703ce",
    "FcostL.50": "9750d727ebbe8b416a0061d9eaad638a0496dac841f4e6a2513631f2a4c326d5",
    "FcostL.100": "4d81c5813de7e4857299a1a1422792b69b0ad6ca2827518f088c2a3c433efc2a",
    "FcostL.200": "62c2a7ed50639946f4f68b2f1861c3319f64f9e2f04045ad75c17bd188abba71",
    "FcostT.10": "2732b60f05e3943c99fde8faa72c9a074ffcc3f52231f2ad910e02e047f149e1",
    "FcostT.20": "5a008df0ea4363e96361ebf31317b22a25817a16b9b29dff3d9cc94750a464ae",
    "FcostT.25": "21a65fee2fc2df0e2805b1b8b1f095e260045e10080cb96d05c451bad1d79e35",
    "FcostT.40": "0e4520d8c023e4621c54808f11afc91fcceb5f6a401fcbf98b617af096f453f3",
    "FcostT.50": "b16a25cea63d1cfd068c9ab4b501236de7bfd62bf01abf9c9e425e0ae4055992",
    "FcostT.100": "c3846bcfafcb6839b316d2d42d5645729a6fbc4a95e77e7f2188af66340ff15c",
    "FcostT.200": "b5742862c82779c98380901b2e7073e83fece09b6849ad07cfc5928c91e0957b",
    "CapL.10": "8fec5c1e3c634da0032734d62897ae8fb5c75ddd94a9549b8970cf3586c18bc1",
    "CapL.20": "7d9fd5eaa19bbb5a7315ae95c768d09549298cf4ca51ccd63bd2ff226d00b967",
    "CapL.25": "fcc3f5706b35811a2f738bde4dd72c00f7ec7ba5ba92c626ed6e67f35415811e",
    "CapL.40": "6a79c2823f042894abb2944ea550d774e96fb4f4ce41bcd9ee61c3ce6b8c8415",
    "CapL.50": "9621f4824100113453768fc6f4400286549bc1febf6d34ff37095a105389ffa1",
    "CapL.100": "39e38deb5718e342509e531c47431c00d0d77ee6f4b3ad1766e33a30d0ccee3f",
    "CapL.200": "063255c6243ec6e719b3d932e8dc8233da6b5d7702f165b2a7cbc564f9abd58a",
    "CapT.10": "2a60474a01de63cff18bfb0fa4e914af97dbd614bc7664d0c002568e975b6e86",
    "CapT.20": "08a1cbc9af340dcff6eb433ed6f2bd57e98f0cb45de247276cb044132f28fa77",
    "CapT.25": "acd91ab5b0ab45a63b49609f7c5fb700243ff9da9d4dc66cb725b0af90b56ac5",
    "CapT.40": "06fd01274d6bdce4d147700eb5c7b20cc2d5a79cd9d6996acf4b472ee6d9e1ae",
    "CapT.50": "e3f792879d30205ab62ea97b793537e125a47be127d10d96935e7898eae7e078",
    "CapT.100": "f77469ff2987d1d312864ca0b28f4d8cc2dcf37b52a677855eb2f5d198e6e702",
    "CapT.200": "261ff92e8f82e8cef13ca9d751c62a3fe08508e93f623d88005fed71d2f50ce8",
}
_ZETINA_FILES = {
    "250IIIi.txt": "8ae92f7beeb808c4500d3531c77c9063343567c1ed654406bad70ac20b641ba0",
    "300IIIi.txt": "859a9fd8e8cbf6f4caa7059f48327b990f21fdb255791e366c1b8d9c743afbd2",
    "350IIIi.txt": "159aa80900241837c3b76c63febba9584c1a338d371c4de44d65c30c80474209",
    "400IIIi.txt": "bf27e3f26eb1e0ea5763ed6c56bb0030c92b0b69a2c8b3c7fe97bcaacfb5597c",
    "450IIIi.txt": "03f167deb2dc9fb119e69937c86bec8b10259741bed54403190f3d0f47e9d7b7",
    "500IIIi.txt": "3cc66ac67a34a330066496fafa43baed1e81d7f6a3524f230c0e04b50f4a1ebc",
    "600Ia.txt": "8bc1a5a51cb8c3c4f6fd20f015e786fc39d654e419303bb47ffc5a6858624c4f",
    "650Ia.txt": "16f77708aeaa41aa0d19c2c7476f389a4016362944966eeddf1c8eff7679ba33",
}
_FILES = (
    PublishedFile(
        "cab/CAB25.txt",
        f"{_OR_LIBRARY}/CABdata.zip",
        "CAB/CAB25.txt",
        "2d63f287f3475bdd7122f2c6514872a315f52ed91775eb460646707b682c3b73",
    ),
    PublishedFile(
        "ap/APdata200",
        f"{_OR_LIBRARY}/APdata.zip",
        "AP/APdata200",
        "47e986ec20486c54b8a25d404b12ce2f89cc94296785561ccc0d088e5343c18b",
    ),
    *(
        PublishedFile(f"ap/costs/{name}", f"{_OR_LIBRARY}/APdata.zip", f"AP/{name}", sha256)
        for name, sha256 in _AP_COLUMN_FILES.items()
    ),
    PublishedFile(
        "tr/data.xlsx",
        "fjzs/turkey_network/714772cad486fd2b78c9352a0d74e11e2870db43/data/data.xlsx",
        None,
        "29cd4bc6314f7396e142d3857c03095468a36ec6f1529673d561d77e5339b67e",
    ),
    *(
        PublishedFile(f"zetina/{name}", f"{_ZETINA}/Data/{name}", None, sha256)
        for name, sha256 in _ZETINA_FILES.items()
    ),
)
FILES = {file.path: file for file in _FILES}
PUBLISHED = ("cab", "ap", "tr", "zetina")


def files_of(name: str) -> list[PublishedFile]:
    """The files that `hubgrid fetch NAME` brings."""
    return [file for path, file in FILES.items() if path.startswith(f"{name}/")]


def data_folder() -> Path:
    if folder := os.environ.get("HUBGRID_DATA"):
        return Path(folder).expanduser()
    from platformdirs import user_cache_path

    return user_cache_path("hubgrid")


def is_intact(file: PublishedFile, content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == file.sha256


def published_bytes(path: str) -> bytes:
    """A file of the data folder, which must be the published one to the byte."""
    name, local = path.partition("/")[0], data_folder() / path
    try:
        content = local.read_bytes()
    except OSError as error:
        raise InputError(
            f"{name} needs {local} ({error.strerror}): run `hubgrid fetch {name}`, "
            "or set HUBGRID_DATA to the folder that has it"
        ) from None
    if not is_intact(FILES[path], content):
        raise InputError(f"{local} is not the published file: `hubgrid fetch {name}` replaces it")
    return content


def unfetched(name: str) -> list[PublishedFile]:
    """The files of a benchmark that are absent or damaged."""
    lacking = []
    for file in files_of(name):
        try:
            published_bytes(file.path)
        except InputError:
            lacking.append(file)
    return lacking
