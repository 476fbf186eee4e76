import java.io.*;
import java.util.*;
import java.util.regex.*;

import parser.ast.*;
import prism.*;

/**
 * Runs PRISM on many models in one process, since starting Java costs more than a small model.
 *
 * Each line of the input is the stem of STEM.sm and STEM.props. PRISM writes the chain to
 * STEM.prism.tra and STEM.prism.sta. The reply is one line: for each property its value in each
 * state or "refused: why", parted by tabs, or else one such refusal after a "!". True is 1.
 */
public class Batch {
    static final ByteArrayOutputStream LOG = new ByteArrayOutputStream();

    /** A line that `printall` writes, such as `3:(1,true)=0.5`. */
    static final Pattern VALUE = Pattern.compile("^\\d+:\\(.*\\)=(.*)$", Pattern.MULTILINE);

    public static void main(String[] arguments) throws Exception {
        Prism prism = new Prism(new PrismPrintStreamLog(new PrintStream(LOG)));
        prism.initialise();
        prism.setTermCritParam(1e-9);
        // Otherwise the symbolic engines refuse a command whose rates are all 0.
        prism.setDoProbChecks(false);
        prism.setMaxIters(1000000);
        prism.setLinEqMethod(Prism.GAUSSSEIDEL);
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String stem = input.readLine(); stem != null; stem = input.readLine()) {
            try {
                System.out.println(String.join("\t", check(prism, stem, arguments[0])));
            } catch (PrismException | RuntimeException error) {
                System.out.println("!" + refusal(error));
            }
        }
    }

    static List<String> check(Prism prism, String stem, String engines)
            throws PrismException, IOException {
        ModulesFile model = prism.parseModelFile(new File(stem + ".sm"));
        // Only the symbolic engines read a `system` block. With "both", the engines take turns.
        boolean isEven = stem.charAt(stem.length() - 1) % 2 == 0;
        boolean isSymbolic = (isEven && engines.equals("both")) || model.getSystemDefn() != null;
        prism.loadPRISMModel(model);
        prism.setEngine(isSymbolic ? Prism.SPARSE : Prism.EXPLICIT);
        PropertiesFile properties = prism.parsePropertiesFile(new File(stem + ".props"));
        prism.buildModel();
        io.ModelExportFormat format = io.ModelExportFormat.EXPLICIT;
        prism.exportBuiltModelTransitions(new File(stem + ".prism.tra"), format);
        prism.exportBuiltModelStates(new File(stem + ".prism.sta"), format);
        List<String> replies = new ArrayList<>();
        for (int index = 0; index < properties.getNumProperties(); index++) {
            try {
                replies.add(values(prism, properties, properties.getProperty(index)));
            } catch (PrismException | RuntimeException error) {
                replies.add(refusal(error));
            }
        }
        return replies;
    }

    static String values(Prism prism, PropertiesFile file, Expression property)
            throws PrismException {
        if (property.getType() instanceof parser.type.TypeBool) {
            property = new ExpressionITE(property, Expression.Int(1), Expression.Int(0));
        }
        Expression printed = new ExpressionFilter("printall", property);
        printed.typeCheck(file);
        LOG.reset();
        prism.modelCheck(file, printed);
        prism.getMainLog().flush();
        StringJoiner values = new StringJoiner(" ");
        for (Matcher line = VALUE.matcher(LOG.toString()); line.find(); ) {
            values.add(line.group(1));
        }
        return values.toString();
    }

    static String refusal(Exception error) {
        return "refused: " + String.valueOf(error.getMessage()).replaceAll("\\s+", " ");
    }
}
