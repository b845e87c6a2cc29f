select region, count(*) as customers, sum(amount) as amount
from {{ ref('customer_summary') }}
group by region
