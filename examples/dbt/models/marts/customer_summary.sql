with spending as (
    select customer_id, count(*) as orders, sum(amount) as amount, max(placed_on) as last_placed_on
    from {{ ref('order_totals') }}
    group by customer_id
)

select
    customers.customer_id,
    customers.name,
    regions.region,
    coalesce(spending.orders, 0) as orders,
    coalesce(spending.amount, 0) as amount,
    spending.last_placed_on
from {{ ref('stg_customers') }} as customers
left join spending on spending.customer_id = customers.customer_id
left join {{ ref('regions') }} as regions on regions.city = customers.city
