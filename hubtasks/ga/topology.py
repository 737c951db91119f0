"""Which islands send migrants to which."""


def sources(topology: str, island: int, islands: int) -> list[int]:
    if topology == "none" or islands == 1:
        return []
    if topology == "ring":
        return [(island - 1) % islands]
    return [other for other in range(islands) if other != island]
