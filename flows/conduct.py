from flows.flow_body import solve_pending as conduct

__all__ = ["conduct"]
