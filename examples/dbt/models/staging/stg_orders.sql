select id as order_id, customer_id, placed_on
from {{ source('shop', 'orders') }}
