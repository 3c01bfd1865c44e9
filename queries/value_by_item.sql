-- Each item's clicks, and the mean and variance of its values on --metric.
SELECT
    item,
    count(*) AS impressions,
    count(value) AS clicks,
    avg(value) AS mean,
    sqrt(var_samp(value) / count(value)) AS mean_se,
    var_samp(value) AS variance
FROM (SELECT unnest(items) AS item, unnest(value) AS value FROM scored)
GROUP BY item
ORDER BY clicks DESC, item
