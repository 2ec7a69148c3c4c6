from glmcred.data.expressions import parse_expression
from tests.data.expression_cases import AS_IN_DUCKDB, UNDEFINED, plain, policies


def test_expressions_give_the_same_values_on_spark(spark):
    import pyarrow as pa

    rows = policies()
    expressions = [parse_expression(text) for text in [*AS_IN_DUCKDB, *UNDEFINED]]
    dates = {name: rows[name].dt.strftime("%Y-%m-%d") for name in ("born", "start", "end")}
    frame = spark.session.createDataFrame(pa.Table.from_pandas(rows.assign(**dates)))
    found = sorted(frame.selectExpr("id", *(expression.sql("spark") for expression in expressions)).collect())
    for expression, values in zip(expressions, list(zip(*found, strict=True))[1:], strict=True):
        assert plain(values) == plain(expression.evaluate(rows)), expression.text
