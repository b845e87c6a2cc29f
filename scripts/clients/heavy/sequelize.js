// Prints what Sequelize sees at the URL given as the argument.

import { DataTypes, Op, Sequelize, Transaction, col, fn } from "sequelize";

const print = (value) => console.log(JSON.stringify(value, null, 1));
const { hostname, port, pathname, username, password } = new URL(process.argv[2]);
const database = pathname.slice(1);
const sequelize = new Sequelize(database, decodeURIComponent(username), decodeURIComponent(password), {
  dialect: "postgres",
  host: hostname,
  port,
  logging: false,
  define: { timestamps: false, underscored: true },
});

const schema = sequelize.getQueryInterface();
print(await schema.showAllSchemas());
for (const table of (await schema.showAllTables()).toSorted()) {
  print([table, await schema.describeTable(table), await schema.showIndex(table)]);
  print(await schema.getForeignKeyReferencesForTable(table));
  print(await schema.getForeignKeysForTables([table]));
}

const Customer = sequelize.define("customer", {
  name: DataTypes.TEXT,
  city: DataTypes.TEXT,
  tier: DataTypes.ENUM("plain", "gold"),
  tags: DataTypes.ARRAY(DataTypes.TEXT),
});
const Order = sequelize.define("order", { placedOn: DataTypes.DATEONLY });
const Message = sequelize.define("message", { phone: DataTypes.TEXT });
Customer.hasMany(Order);
Order.belongsTo(Customer);
Message.belongsTo(Customer);

print(await Promise.all(Array.from({ length: 30 }, (_, key) => Customer.findByPk(key))));
print(
  await Customer.findAndCountAll({
    where: { name: { [Op.iLike]: "a%" }, tags: { [Op.contains]: ["tea"] } },
    include: { model: Order, required: true },
    distinct: true,
    order: ["id", [Order, "id"]],
    limit: 10,
    offset: 5,
  }),
);
print(
  await Order.findAll({
    attributes: [[fn("count", col("order.id")), "orders"]],
    include: { model: Customer, attributes: ["city"] },
    group: "customer.city",
    order: [[Customer, "city"]],
    raw: true,
  }),
);
await sequelize.transaction({ isolationLevel: Transaction.ISOLATION_LEVELS.REPEATABLE_READ }, async (transaction) => {
  print(await Message.findAll({ include: Customer, order: ["id"], limit: 20, transaction }));
  print(await Message.count({ where: { phone: { [Op.not]: null } }, transaction }));
});
print(await Order.destroy({ where: {} }).catch((error) => error.original.code));
await sequelize.close();
