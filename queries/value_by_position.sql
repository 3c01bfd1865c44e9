-- The value of a click at each position on --metric, with the item held fixed.
-- `relative` compares each item with itself at the top of the same query, and is null where no item
-- stood in both places. `mean` is the top's mean times that. `raw_mean` ignores which items stood
-- where. Standard errors are by user.
WITH by_unit AS (
    SELECT position, count(*) AS own, sum(worth) AS total
    FROM (SELECT unit, unnest(value) AS worth, generate_subscripts(value, 1) AS position FROM scored)
    WHERE worth NOT NULL
    GROUP BY position, unit
), raw AS (
    SELECT
        position,
        sum(own)::BIGINT AS clicks,
        sum(total) / clicks AS raw_mean,
        se_by_unit(total, own) AS raw_mean_se
    FROM by_unit
    GROUP BY position
)
SELECT
    raw.position,
    raw.clicks,
    top.raw_mean * ratio AS mean,
    sqrt(pow(top.raw_mean * ratio_se, 2) + pow(top.raw_mean_se * ratio, 2)) AS mean_se,
    ratio AS relative,
    ratio_se AS relative_se,
    raw.raw_mean,
    raw.raw_mean_se
FROM raw
LEFT JOIN value_ratios USING (position)
LEFT JOIN raw AS top ON top.position = 1
ORDER BY raw.position
