select totals.order_id
from {{ ref('order_totals') }} as totals
left join {{ ref('order_lines') }} as lines on lines.order_id = totals.order_id
group by totals.order_id, totals.amount
having totals.amount is distinct from sum(lines.amount)
