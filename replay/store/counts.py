"""What an import counts as it merges rows and leaves some out."""

#: What each of a part's counts means.
COUNTS = {
    "repeated_rows": "Rows repeated exactly, and kept once",
    "merged_rows": "Further rows for an item at the same position, merged",
    "repeated_clicks": "Further clicks on an item, merged into one with their values added",
    "clicks_not_shown": "Clicks on an item that was not shown, left out",
    "clicks_of_other_users": "Clicks that name another user's impression, left out",
    "clicks_unknown_impression": "Clicks for an unknown impression, left out",
    "values_without_click": "Values or orders without a click, and so not credited to one",
    "filled_values": "Values that were missing on a click, and filled in",
    "empty_searches": "Searches without results, kept as impressions that are worth 0",
    # Only stores of formats 1 and 2 have this count.
    "empty_rankings": "Searches without results, left out",
    "further_showings": "Showings under the id of another one, made impressions of their own",
    "later_pages": "Later pages of results, kept but never taken for a top ranking",
    "repeated_orders": "Lines of orders that were sent again, and kept once",
    "repeated_events": "Lists and clicks that were sent again under one id, and kept once",
    "other_experiments": "Impressions of other experiments, left out",
    "users_in_two_arms": "Users in two arms at once, given no ranker",
    "damaged_lines": "Damaged lines and empty files, left out",
    "events_without_user": "Lists shown without any id of a user or a search, left out",
    "other_events": "Events of no known kind, left out",
    "bot_rows": "Rows that are marked as a bot's, left out (--map bot= keeps them)",
    "repeated_impressions": "Impressions that another file has too, kept once",
}
