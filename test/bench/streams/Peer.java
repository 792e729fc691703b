import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.time.LocalDate;
import java.util.Map;
import java.util.Properties;
import java.util.Scanner;
import java.util.concurrent.atomic.LongAdder;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StoreQueryParameters;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.QueryableStoreTypes;
import org.apache.kafka.streams.state.RocksDBConfigSetter;
import org.apache.kafka.streams.state.StoreBuilder;
import org.apache.kafka.streams.state.Stores;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.Cache;
import org.rocksdb.LRUCache;
import org.rocksdb.Options;

/**
 * Keeps each line's device, SIM and latest changes in memory or in RocksDB, with a changelog and at-least-once
 * processing. It does a little less than swapd: no history, no overlapping SIMs, one spelling of each field.
 *
 * <p>Arguments: brokers, "memory" or "rocksdb", state folder, then pairs of a topic and how many records to wait for. It prints
 * "running" and "read" for each pair. Then it answers each number on standard input with the time of its
 * latest device change, and stops cleanly at the end of the input.
 */
public class Peer {
  static final JsonFactory JSON = new JsonFactory();
  static final LongAdder processed = new LongAdder();
  // A line is five longs, at these offsets.
  static final int DEVICE = 0, SIM = 8, DEVICE_CHANGE = 16, SIM_CHANGE = 24, SEEN = 32;

  static class Detector implements Processor<byte[], byte[], Void, Void> {
    KeyValueStore<Long, byte[]> lines;

    @Override
    public void init(ProcessorContext<Void, Void> context) {
      lines = context.getStateStore("lines");
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
      long number = 0, device = 0, sim = 0, time = 0;
      try (JsonParser parser = JSON.createParser(record.value())) {
        parser.nextToken();
        for (String name; (name = parser.nextFieldName()) != null; ) {
          String text = parser.nextTextValue();
          switch (name) {
            case "msisdn" -> number = Long.parseLong(text);
            case "imei" -> device = Long.parseLong(text, 0, 14, 10);
            case "imsi" -> sim = Long.parseLong(text);
            case "time" -> time = parseTime(text);
            default -> parser.skipChildren();
          }
        }
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      } catch (NumberFormatException e) {
        processed.increment();
        return;
      }
      byte[] stored = lines.get(number);
      ByteBuffer line = ByteBuffer.wrap(stored == null ? new byte[40] : stored.clone());
      if (see(line, DEVICE, DEVICE_CHANGE, device, time) | see(line, SIM, SIM_CHANGE, sim, time) || time > line.getLong(SEEN)) {
        lines.put(number, line.putLong(SEEN, Math.max(time, line.getLong(SEEN))).array());
      }
      processed.increment();
    }

    /** Reads a time in UTC with milliseconds. Instant.parse takes longer than all the rest of a record. */
    static long parseTime(String text) {
      long day = LocalDate.of(digits(text, 0, 4), digits(text, 5, 7), digits(text, 8, 10)).toEpochDay();
      return (((day * 24 + digits(text, 11, 13)) * 60 + digits(text, 14, 16)) * 60 + digits(text, 17, 19)) * 1000 + digits(text, 20, 23);
    }

    static int digits(String text, int from, int to) {
      return Integer.parseInt(text, from, to, 10);
    }

    /** Dates a change, or moves it earlier for a late record of the same identifier. */
    static boolean see(ByteBuffer line, int field, int change, long value, long time) {
      long known = line.getLong(field);
      boolean dated = value != 0 && (value == known ? time < line.getLong(change) : known == 0 || time > line.getLong(SEEN));
      if (dated) {
        line.putLong(field, value).putLong(change, time);
      }
      return dated;
    }
  }

  /** Gives RocksDB room for the whole store, as swapd has. Its Bloom filters are on by default. */
  public static class Tuning implements RocksDBConfigSetter {
    static final Cache CACHE = new LRUCache(1L << 30);

    @Override
    public void setConfig(String store, Options options, Map<String, Object> configs) {
      options.setTableFormatConfig(((BlockBasedTableConfig) options.tableFormatConfig()).setBlockCache(CACHE));
      options.setWriteBufferSize(64L << 20);
    }

    @Override
    public void close(String store, Options options) {}
  }

  static KafkaStreams start(String brokers, String store, String folder, String topic) {
    Properties config = new Properties();
    config.putAll(Map.of( // A new id makes each run start from the first record.
        "application.id", topic + "-" + System.nanoTime(), "bootstrap.servers", brokers, "state.dir", folder, "num.stream.threads", 2,
        "processing.guarantee", "at_least_once", "statestore.cache.max.bytes", 256 << 20, "rocksdb.config.setter", Tuning.class,
        "producer.compression.type", "lz4", "producer.batch.size", 256 << 10,
        // With a static member, a restart does not wait for the old one's session to time out.
        "consumer.group.instance.id", "peer"));
    config.putAll(Map.of(
        "consumer.max.poll.records", 20_000, "buffered.records.per.partition", 20_000,
        "consumer.receive.buffer.bytes", 1 << 20, "producer.linger.ms", 100, "producer.buffer.memory", 128 << 20));
    // A cache only costs time in front of a store in memory.
    StoreBuilder<KeyValueStore<Long, byte[]>> lines = store.equals("memory")
        ? Stores.keyValueStoreBuilder(new LongTable.Supplier("lines"), Serdes.Long(), Serdes.ByteArray())
        : Stores.keyValueStoreBuilder(Stores.persistentKeyValueStore("lines"), Serdes.Long(), Serdes.ByteArray()).withCachingEnabled();
    Topology topology = new Topology()
        .addSource("attaches", Serdes.ByteArray().deserializer(), Serdes.ByteArray().deserializer(), topic)
        .addProcessor("detector", Detector::new, "attaches")
        .addStateStore(lines, "detector");
    KafkaStreams streams = new KafkaStreams(topology, config);
    streams.start();
    return streams;
  }

  public static void main(String[] args) throws InterruptedException {
    KafkaStreams streams = null;
    for (int i = 3; i < args.length; i += 2) {
      if (streams != null) {
        streams.close();
      }
      processed.reset();
      streams = start(args[0], args[1], args[2], args[i]);
      while (streams.state() != KafkaStreams.State.RUNNING) {
        Thread.sleep(10);
      }
      System.out.println("running");
      while (processed.sum() < Long.parseLong(args[i + 1])) {
        Thread.sleep(10);
      }
      System.out.println("read");
    }
    var lines = streams.store(StoreQueryParameters.fromNameAndType("lines", QueryableStoreTypes.<Long, byte[]>keyValueStore()));
    for (Scanner in = new Scanner(System.in); in.hasNextLong(); ) {
      System.out.println(ByteBuffer.wrap(lines.get(in.nextLong())).getLong(DEVICE_CHANGE));
    }
    streams.close();
  }
}
