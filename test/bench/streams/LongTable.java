import java.nio.ByteBuffer;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.state.KeyValueBytesStoreSupplier;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.internals.InMemoryKeyValueStore;

/**
 * A store in memory for the peer's lines: one open-addressed long[], in place of the standard store's tree of objects.
 * Kafka Streams wraps it in its changelog, and restores it through put.
 */
class LongTable extends InMemoryKeyValueStore {
  static final int VALUES = 5, ROW = 1 + VALUES;

  long[] rows = new long[ROW << 16];
  int used;

  LongTable(String name) {
    super(name);
  }

  /** Returns where a key's row is, or the empty row where it would go. */
  static int find(long[] rows, long key) {
    int mask = rows.length / ROW - 1;
    int i = (int) (key * 0x9e3779b97f4a7c15L >>> 32) & mask;
    while (rows[i * ROW] != 0 && rows[i * ROW] != key) {
      i = i + 1 & mask;
    }
    return i * ROW;
  }

  @Override
  public synchronized byte[] get(Bytes key) {
    int at = find(rows, ByteBuffer.wrap(key.get()).getLong());
    if (rows[at] == 0) {
      return null;
    }
    ByteBuffer value = ByteBuffer.allocate(8 * VALUES);
    for (int i = 1; i < ROW; i++) {
      value.putLong(rows[at + i]);
    }
    return value.array();
  }

  @Override
  public synchronized void put(Bytes key, byte[] value) {
    if (used > rows.length / ROW / 4 * 3) {
      grow();
    }
    long number = ByteBuffer.wrap(key.get()).getLong();
    int at = find(rows, number);
    used += rows[at] == 0 ? 1 : 0;
    rows[at] = number;
    ByteBuffer longs = ByteBuffer.wrap(value);
    for (int i = 1; i < ROW; i++) {
      rows[at + i] = longs.getLong();
    }
  }

  void grow() {
    long[] grown = new long[2 * rows.length];
    for (int at = 0; at < rows.length; at += ROW) {
      if (rows[at] != 0) {
        System.arraycopy(rows, at, grown, find(grown, rows[at]), ROW);
      }
    }
    rows = grown;
  }

  record Supplier(String name) implements KeyValueBytesStoreSupplier {
    @Override
    public KeyValueStore<Bytes, byte[]> get() {
      return new LongTable(name);
    }

    @Override
    public String metricsScope() {
      return "in-memory";
    }
  }
}
