-- Each item's clicks, and the mean and variance of its values on --metric. Errors are by user.
WITH shown AS (
    SELECT unit, unnest(items) AS item, unnest(value) AS value FROM scored
), by_unit AS (
    SELECT item, count(value) AS own, coalesce(sum(value), 0) AS total FROM shown GROUP BY item, unit
)
SELECT item, impressions, clicks, mean, mean_se, variance
FROM (
    SELECT
        item,
        count(*) AS impressions,
        count(value) AS clicks,
        avg(value) AS mean,
        var_samp(value) AS variance
    FROM shown
    GROUP BY item
)
JOIN (SELECT item, se_by_unit(total, own) AS mean_se FROM by_unit GROUP BY item) USING (item)
ORDER BY clicks DESC, item
