"""A tariff as an Excel workbook, and the way back."""
