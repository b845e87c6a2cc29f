-- An order has one customer, but only grouping by the customer's key keeps the sums traced.
select customer_id, order_id, placed_on, sum(quantity) as quantity, sum(amount) as amount
from {{ ref('priced_items') }}
{% if is_incremental() %}
where placed_on >= (select coalesce(max(placed_on) - 7, '-infinity') from {{ this }})
{% endif %}
group by customer_id, order_id, placed_on
