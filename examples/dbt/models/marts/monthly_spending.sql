select customer_id, date_trunc('month', placed_on)::date as month, count(*) as orders, sum(amount) as amount
from {{ ref('order_totals') }}
{% if is_incremental() %}
where placed_on >= (select coalesce(max(month), '-infinity') from {{ this }})
{% endif %}
group by 1, 2
