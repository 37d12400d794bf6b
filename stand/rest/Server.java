import java.util.HashMap;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.iceberg.jdbc.JdbcCatalog;
import org.apache.iceberg.rest.RESTCatalogAdapter;
import org.apache.iceberg.rest.RESTCatalogServlet;
import org.eclipse.jetty.ee10.servlet.ServletContextHandler;
import org.eclipse.jetty.ee10.servlet.ServletHolder;
import org.eclipse.jetty.http.UriCompliance;
import org.eclipse.jetty.server.HttpConfiguration;
import org.eclipse.jetty.server.HttpConnectionFactory;
import org.eclipse.jetty.server.ServerConnector;
import org.eclipse.jetty.server.handler.ContextHandlerCollection;
import org.eclipse.jetty.util.thread.QueuedThreadPool;

/**
 * Iceberg's REST server on 127.0.0.1. Each line of input is a JDBC catalog's settings, as KEY=VALUE between tabs, and is
 * answered with the address of that catalog. The server ends with its input.
 */
public class Server {
  public static void main(String[] args) throws Exception {
    var server = new org.eclipse.jetty.server.Server(new QueuedThreadPool(1000));
    var http = new HttpConfiguration();
    // Names of tables and namespaces may hold any character.
    http.setUriCompliance(UriCompliance.UNSAFE);
    var catalogs = new ContextHandlerCollection();
    server.setHandler(catalogs);
    server.start();

    var hadoop = new Configuration();
    // Without Hadoop's native library, its own local file system starts a process for each file.
    hadoop.setClass("fs.file.impl", PlainFiles.class, org.apache.hadoop.fs.FileSystem.class);
    var input = new java.util.Scanner(System.in);
    for (int count = 0; input.hasNextLine(); count++) {
      Map<String, String> settings = new HashMap<>();
      for (String pair : input.nextLine().split("\t")) settings.put(pair.split("=", 2)[0], pair.split("=", 2)[1]);
      var catalog = new JdbcCatalog();
      catalog.setConf(hadoop);
      catalog.initialize("default", settings);
      var servlet = new RESTCatalogServlet(new RESTCatalogAdapter(catalog));
      var context = new ServletContextHandler("/");
      context.setVirtualHosts(java.util.List.of("@" + count));
      context.addServlet(new ServletHolder(servlet), "/*");
      context.getServletHandler().setDecodeAmbiguousURIs(true);
      catalogs.addHandler(context);
      context.start();
      // The servlet takes the whole path for its own, so each catalog has a port.
      var port = new ServerConnector(server, 0, 1, new HttpConnectionFactory(http));
      port.setName(String.valueOf(count));
      port.setHost("127.0.0.1");
      server.addConnector(port);
      port.start();
      System.out.println("http://127.0.0.1:" + port.getLocalPort());
    }
    System.exit(0);
  }

  public static class PlainFiles extends org.apache.hadoop.fs.RawLocalFileSystem {
    @Override
    public void setPermission(org.apache.hadoop.fs.Path path, org.apache.hadoop.fs.permission.FsPermission permission) {}
  }
}
