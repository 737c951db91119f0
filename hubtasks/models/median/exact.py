from hubtasks.models.median.mip import solve  # noqa: F401
