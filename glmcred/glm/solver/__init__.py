"""The passes over the rows, the Newton step and the variances. It sees arrays only.

Numbers in brackets, such as (2.4), are the equations of docs/methods.md. That page also has the table of symbols.
"""
