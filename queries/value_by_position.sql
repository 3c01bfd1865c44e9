-- The mean value of a click at each position on --metric, with its standard error by user.
WITH by_unit AS (
    SELECT position, count(*) AS own, sum(worth) AS total
    FROM (SELECT unit, unnest(value) AS worth, generate_subscripts(value, 1) AS position FROM scored)
    WHERE worth NOT NULL
    GROUP BY position, unit
)
SELECT
    position,
    sum(own)::BIGINT AS clicks,
    sum(total) / clicks AS mean,
    se_by_unit(total, own) AS mean_se
FROM by_unit
GROUP BY position
ORDER BY position
