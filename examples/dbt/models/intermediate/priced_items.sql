-- An item has only its order's key, so the join adds the customer's.
select
    orders.customer_id,
    orders.order_id,
    orders.placed_on,
    items.product_id,
    items.quantity,
    items.quantity * products.price as amount
from {{ source('shop', 'order_items') }} as items
join {{ ref('stg_orders') }} as orders on orders.order_id = items.order_id
join {{ source('shop', 'products') }} as products on products.id = items.product_id
