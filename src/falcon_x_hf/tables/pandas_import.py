"""pandas, for the table modules.

Transformers refuses to load a checkpoint whose code imports a missing package, unless the import stands
in a `try`. Arrays need no pandas, so only `predict_df` may fail without it.
"""

try:
    import pandas as pd
except ImportError as error:
    raise ImportError("Forecasting a table needs pandas: pip install pandas") from error

__all__ = ["pd"]
