"""Each quantity, declared once. The stores, the audit, `show` and the figures follow."""
