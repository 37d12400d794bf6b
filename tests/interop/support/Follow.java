import io.debezium.engine.ChangeEvent;
import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Properties;

/** Runs Debezium with the properties on standard input. Arguments: a folder for its batches, and when to die. */
public class Follow {
  static int changes = 0;

  public static void main(String[] args) throws IOException {
    Properties properties = new Properties();
    properties.load(System.in);
    int lastChange = Integer.parseInt(args[1]);
    DebeziumEngine.create(Json.class)
        .using(properties)
        .using((success, message, error) -> {
          if (error != null) error.printStackTrace();
          Runtime.getRuntime().halt(1);
        })
        .notifying((records, committer) -> {
          write(Path.of(args[0]), records);
          // Written and not acknowledged, so the next run sends this batch again.
          if (changes >= lastChange) Runtime.getRuntime().halt(137);
          for (var record : records) committer.markProcessed(record);
          committer.markBatchFinished();
        })
        .build()
        .run();
  }

  static void write(Path folder, List<ChangeEvent<String, String>> records) {
    if (records.isEmpty()) return;
    List<String> lines = records.stream().map(record -> String.valueOf(record.value())).toList();
    changes += lines.stream().filter(line -> line.matches("(?s).*\"op\":\"[cud]\".*")).count();
    try {
      Path partial = Files.write(folder.resolveSibling("partial"), lines);
      Files.move(partial, folder.resolve(System.currentTimeMillis() + "-" + System.nanoTime() + ".jsonl"));
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }
}
