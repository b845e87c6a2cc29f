import java.sql.BatchUpdateException;
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.ResultSetMetaData;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.Arrays;

/** Prints what the JDBC driver sees. The arguments are the URL, the user and the password. */
public final class Jdbc {
    public static void main(String[] arguments) throws SQLException {
        try (Connection connection = DriverManager.getConnection(arguments[0], arguments[1], arguments[2])) {
            System.out.println(connection.isValid(10) + " " + connection.getSchema());
            metadata(connection.getMetaData());
            lookups(connection);
            connection.setReadOnly(true);
            connection.setAutoCommit(false);
            paging(connection);
            batches(connection);
        }
    }

    private static void metadata(DatabaseMetaData metadata) throws SQLException {
        System.out.println(metadata.getDatabaseProductVersion() + " " + metadata.getMaxColumnNameLength());
        System.out.println(metadata.getSQLKeywords());
        print(metadata.getSchemas(null, "public"));
        print(metadata.getTables(null, "public", "%", null));
        print(metadata.getColumns(null, "public", "%", "%"));
        print(metadata.getPrimaryKeys(null, "public", "order_items"));
        print(metadata.getImportedKeys(null, "public", "order_items"));
        print(metadata.getExportedKeys(null, "public", "customers"));
        print(metadata.getTablePrivileges(null, "public", "orders"));
        print(metadata.getBestRowIdentifier(null, "public", "orders", 0, true));
        // These hold sizes, OIDs or other schemas' types.
        System.out.println(metadata.getIndexInfo(null, "public", "orders", false, true).next());
        System.out.println(metadata.getFunctions(null, "public", "%").next());
        System.out.println(metadata.getTypeInfo().next());
        System.out.println(metadata.getCatalogs().next());
    }

    /** From its fifth run on, the driver names the statement and asks for binary results. */
    private static void lookups(Connection connection) throws SQLException {
        try (PreparedStatement lookup = connection.prepareStatement("SELECT * FROM customers WHERE id = ?")) {
            ResultSetMetaData columns = lookup.getMetaData();
            for (int column = 1; column <= columns.getColumnCount(); column++) {
                System.out.println(columns.getTableName(column) + " " + columns.getColumnTypeName(column) + " "
                        + columns.isNullable(column));
            }
            for (int key = 0; key < 40; key++) {
                lookup.setInt(1, key);
                print(lookup.executeQuery());
            }
        }
    }

    private static void paging(Connection connection) throws SQLException {
        try (Statement statement = connection.createStatement()) {
            statement.setFetchSize(7);
            print(statement.executeQuery("SELECT * FROM orders WHERE id < 200 ORDER BY id"));
            statement.setMaxRows(25);
            print(statement.executeQuery("SELECT id, name FROM customers ORDER BY id"));
        }
        connection.commit();
    }

    private static void batches(Connection connection) throws SQLException {
        try (PreparedStatement reads = connection.prepareStatement("SELECT name FROM customers WHERE id = ?")) {
            for (int key = 0; key < 300; key++) {
                reads.setInt(1, key);
                reads.addBatch();
            }
            System.out.println(Arrays.toString(reads.executeBatch()));
        }
        try (Statement statement = connection.createStatement()) {
            statement.addBatch("SET work_mem = '7MB'");
            statement.addBatch("DELETE FROM orders");
            statement.addBatch("SET work_mem = '9MB'");
            try {
                statement.executeBatch();
            } catch (BatchUpdateException refusal) {
                System.out.println(refusal.getSQLState());
            }
            connection.rollback();
            print(statement.executeQuery("SELECT current_setting('work_mem'), count(*) FROM orders"));
        }
    }

    private static void print(ResultSet rows) throws SQLException {
        while (rows.next()) {
            for (int column = 1; column <= rows.getMetaData().getColumnCount(); column++) {
                // Newer drivers name the database, which differs from its copy's.
                if (!rows.getMetaData().getColumnLabel(column).toLowerCase().contains("table_cat")) {
                    System.out.print(rows.getString(column) + "|");
                }
            }
            System.out.println();
        }
    }
}
