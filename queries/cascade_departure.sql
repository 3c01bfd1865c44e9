-- How far users depart from the cascade, in which nobody clicks again after a click.
-- For each position down to --depth: the click rate without and with a click above it, and the
-- share of its clicks that the cascade rules out. Under the cascade the last two are 0.
WITH positions AS (
    SELECT
        unit,
        position,
        clicked[position] AS click,
        list_contains(clicked[:position - 1], true) AS click_above
    FROM (
        SELECT unit, clicked, generate_subscripts(clicked[:getvariable('depth')], 1) AS position
        FROM scored
    )
), by_unit AS (
    SELECT
        position,
        count_if(NOT click_above) AS shown_first,
        count_if(click AND NOT click_above) AS first,
        count_if(click_above) AS shown_after,
        count_if(click AND click_above) AS after
    FROM positions
    GROUP BY position, unit
)
SELECT
    position,
    sum(first) / nullif(sum(shown_first), 0) AS rate_first,
    se_by_unit(first, shown_first) AS rate_first_se,
    sum(after) / nullif(sum(shown_after), 0) AS rate_after_click,
    se_by_unit(after, shown_after) AS rate_after_click_se,
    sum(after) / nullif(sum(first + after), 0) AS ruled_out,
    se_by_unit(after, first + after) AS ruled_out_se
FROM by_unit
GROUP BY position
ORDER BY position
