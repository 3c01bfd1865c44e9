-- How far users depart from the cascade, in which nobody clicks again after a click.
-- For each position down to --depth: the click rate without and with a click above it, and the
-- share of its clicks that the cascade rules out. Under the cascade the last two are 0.
WITH positions AS (
    SELECT
        position,
        clicked[position] AS click,
        list_contains(clicked[:position - 1], true) AS click_above
    FROM (
        SELECT clicked, generate_subscripts(clicked[:getvariable('depth')], 1) AS position
        FROM impressions
    )
)
SELECT
    position,
    avg(click::INTEGER) FILTER (NOT click_above) AS rate_first,
    sqrt(rate_first * (1 - rate_first) / count_if(NOT click_above)) AS rate_first_se,
    avg(click::INTEGER) FILTER (click_above) AS rate_after_click,
    sqrt(rate_after_click * (1 - rate_after_click) / count_if(click_above)) AS rate_after_click_se,
    avg(click_above::INTEGER) FILTER (click) AS ruled_out,
    sqrt(ruled_out * (1 - ruled_out) / count_if(click)) AS ruled_out_se
FROM positions
GROUP BY position
ORDER BY position
