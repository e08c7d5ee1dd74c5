from tests.daq.console.user import user_of as visitor_of

__all__ = ["visitor_of"]
