select customer_id, order_id, placed_on, product_id, quantity, amount
from {{ ref('priced_items') }}
{% if is_incremental() %}
where order_id > (select coalesce(max(order_id), 0) from {{ this }})
{% endif %}
