"""The words that head a row of totals or statistics. The patterns suit both Python's and Arrow's expressions."""

TOTAL = (
    r"(?:grand |sub.?|zwischen|gesamt|sous.)?"
    r"(?:totals?|totale|totaal|totaux|totalt|sum|summe|somme|suma|soma|summa|gesamt|insgesamt|итого|всего|合計|合计|总计)"
)
STATISTIC = (
    r"(?:mean|average|avg|median|min|minimum|max|maximum|st\.? ?d(?:ev)?|standard deviation|variance|count|percentile"
    r"|quantile|mittelwert|durchschnitt|moyenne|promedio|gemiddelde)"
)
