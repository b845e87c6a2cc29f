select id as customer_id, name, email, city
from {{ source('shop', 'customers') }}
