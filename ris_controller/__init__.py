"""The RIS controller: it turns phase codes into the surface's reflection coefficients."""

__all__: list[str] = []
