-- The click rate at each position, and its share of the top's with the item held fixed.
-- `relative` compares each item with itself at the top of the same query, and is null where no item
-- stood in both places. Standard errors are by user.
WITH by_unit AS (
    SELECT position, count(*) AS shown, count(*) FILTER (click) AS own
    FROM (
        SELECT unit, unnest(clicked) AS click, generate_subscripts(clicked, 1) AS position
        FROM scored
    )
    GROUP BY position, unit
)
SELECT
    position,
    sum(shown)::BIGINT AS impressions,
    sum(own)::BIGINT AS clicks,
    clicks / impressions AS click_rate,
    se_by_unit(own, shown) AS click_rate_se,
    any_value(ratio) AS relative,
    any_value(ratio_se) AS relative_se
FROM by_unit LEFT JOIN click_ratios USING (position)
GROUP BY position
ORDER BY position
