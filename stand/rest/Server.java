import java.io.File;
import java.util.HashMap;
import java.util.Map;
import org.apache.iceberg.Files;
import org.apache.iceberg.io.FileIO;
import org.apache.iceberg.io.InputFile;
import org.apache.iceberg.io.OutputFile;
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

    var input = new java.util.Scanner(System.in);
    for (int count = 0; input.hasNextLine(); count++) {
      Map<String, String> settings = new HashMap<>();
      for (String pair : input.nextLine().split("\t")) settings.put(pair.split("=", 2)[0], pair.split("=", 2)[1]);
      var catalog = new JdbcCatalog(settings.containsKey("io-impl") ? null : unused -> new LocalFiles(), null, true);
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

  /** Spares the server Hadoop, which it would otherwise need for a local folder. */
  static class LocalFiles implements FileIO {
    private static File file(String location) {
      return new File(location.replaceFirst("^file:", ""));
    }

    @Override
    public InputFile newInputFile(String location) {
      return Files.localInput(file(location));
    }

    @Override
    public OutputFile newOutputFile(String location) {
      return Files.localOutput(file(location));
    }

    @Override
    public void deleteFile(String location) {
      file(location).delete();
    }
  }
}
